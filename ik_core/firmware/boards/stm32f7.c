/* The STM32F746G Discovery at 216 MHz, with USART1 on PA9 (TX) and PB7 (RX): the ST-LINK's virtual serial port. */
#include "stm32.h"

#define PWR_CR1 REGISTER(0x40007000)
#define PWR_CSR1 REGISTER(0x40007004)
#define USART(offset) REGISTER(0x40011000 + (offset))
#define USART_CR1 USART(0x00)
#define USART_CR3 USART(0x08)
#define USART_BRR USART(0x0C)
#define USART_ISR USART(0x1C)
#define USART_RDR USART(0x24)
#define USART_TDR USART(0x28)
#define SCB_CCR REGISTER(0xE000ED14)
#define SCB_ICIALLU REGISTER(0xE000EF50)

/* Needed above 180 MHz. */
static int overdrive(void) {
    RCC_APB1ENR |= 1u << 28;
    (void)RCC_APB1ENR;
    PWR_CR1 |= 1u << 16;
    if (!becomes(&PWR_CSR1, 1u << 16, 1u << 16)) return 0;
    PWR_CR1 |= 1u << 17;
    return becomes(&PWR_CSR1, 1u << 17, 1u << 17);
}

uint32_t myokin_board_start(void) {
    const int fast = start_pll(25, 216, 9) && overdrive() && use_pll(7); /* 7 wait states */
    const uint32_t hz = fast ? 216000000 : HSI_HZ, bus = fast ? hz / 2 : hz;
    SCB_ICIALLU = 0;
    __asm volatile("dsb; isb" ::: "memory");
    SCB_CCR |= 1u << 17; /* the instruction cache; all data is in DTCM */
    __asm volatile("dsb; isb" ::: "memory");
    RCC_APB2ENR |= 1u << 4;
    uart_pin('A', 9);
    uart_pin('B', 7);
    USART_BRR = (bus + MYOKIN_BAUD / 2) / MYOKIN_BAUD;
    USART_CR3 = 1u << 12;                        /* OVRDIS: an overrun costs a byte, and needs no clearing */
    USART_CR1 = 1u << 5 | 1u << 3 | 1u << 2 | 1; /* RXNEIE, TE, RE, UE */
    start_watchdog();
    return hz;
}

void myokin_board_send(uint8_t byte) {
    while (!(USART_ISR & 1u << 7)) {}
    USART_TDR = byte;
}

int myokin_board_receive(void) { return USART_ISR & 1u << 5 ? (int)(USART_RDR & 0xFF) : -1; }
