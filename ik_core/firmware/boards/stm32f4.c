/* The STM32F407 Discovery at 168 MHz, with USART2 on PA2 (TX) and PA3 (RX).
 * QEMU's netduinoplus2 is an STM32F405 whose first serial port is USART1, which its interrupt number selects here. */
#include "stm32.h"

#define ON_USART2 (MYOKIN_UART_IRQ == 38)
#define USART(offset) REGISTER((ON_USART2 ? 0x40004400 : 0x40011000) + (offset))
#define USART_SR USART(0x00)
#define USART_DR USART(0x04)
#define USART_BRR USART(0x08)
#define USART_CR1 USART(0x0C)

uint32_t myokin_board_start(void) {
    const int fast = start_pll(8, 168, 7) && use_pll(5 | 7u << 8); /* 5 wait states, prefetch, both caches */
    const uint32_t hz = fast ? 168000000 : HSI_HZ, bus = fast ? hz / (ON_USART2 ? 4 : 2) : hz;
    if (ON_USART2) RCC_APB1ENR |= 1u << 17;
    else RCC_APB2ENR |= 1u << 4;
    uart_pin('A', ON_USART2 ? 2 : 9);
    uart_pin('A', ON_USART2 ? 3 : 10);
    USART_BRR = (bus + MYOKIN_BAUD / 2) / MYOKIN_BAUD;
    USART_CR1 = 1u << 13 | 1u << 5 | 1u << 3 | 1u << 2; /* UE, RXNEIE, TE, RE */
    start_watchdog();
    return hz;
}

void myokin_board_send(uint8_t byte) {
    while (!(USART_SR & 1u << 7)) {}
    USART_DR = byte;
}

/* Reading SR and then DR also clears an overrun. */
int myokin_board_receive(void) { return USART_SR & (1u << 5 | 1u << 3) ? (int)(USART_DR & 0xFF) : -1; }
