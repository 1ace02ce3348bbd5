/* The clock tree, pins and watchdog, which the STM32F4 (RM0090) and the STM32F7 (RM0385) lay out alike. */
#include "../board.h"

#define RCC_CR REGISTER(0x40023800)
#define RCC_PLLCFGR REGISTER(0x40023804)
#define RCC_CFGR REGISTER(0x40023808)
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APB1ENR REGISTER(0x40023840)
#define RCC_APB2ENR REGISTER(0x40023844)
#define FLASH_ACR REGISTER(0x40023C00)
#define IWDG_KR REGISTER(0x40003000)
#define GPIO(port, offset) REGISTER(0x40020000 + 0x400 * (uint32_t)((port) - 'A') + (offset))

#define HSI_HZ 16000000u

/* A crystal may be missing, and under QEMU these registers read zero, so no wait is for ever. */
static int becomes(volatile uint32_t *reg, uint32_t mask, uint32_t value) {
    for (int tries = 0; tries < 200000; tries++)
        if ((*reg & mask) == value) return 1;
    return 0;
}

/* Locks the PLL at `mhz`, from a crystal of `crystal_mhz` divided down to 1 MHz. `q` keeps its side clock to 48 MHz. */
static int start_pll(uint32_t crystal_mhz, uint32_t mhz, uint32_t q) {
    RCC_CR |= 1u << 16; /* HSEON */
    if (!becomes(&RCC_CR, 1u << 17, 1u << 17)) return 0;
    RCC_PLLCFGR =
        (RCC_PLLCFGR & 0xF0BC8000u) | crystal_mhz | 2 * mhz << 6 | 1u << 22 | q << 24; /* M, N, P = 2, HSE, Q */
    RCC_CR |= 1u << 24;                                                                          /* PLLON */
    return becomes(&RCC_CR, 1u << 25, 1u << 25);
}

/* Runs from the PLL, with APB1 at a quarter and APB2 at half of it. `acr` holds the flash's wait states and caches. */
static int use_pll(uint32_t acr) {
    FLASH_ACR = acr;
    if (!becomes(&FLASH_ACR, 7, acr & 7)) return 0;
    RCC_CFGR = 5u << 10 | 4u << 13;
    RCC_CFGR |= 2;
    if (becomes(&RCC_CFGR, 3u << 2, 2u << 2)) return 1;
    RCC_CFGR = 0;
    return 0;
}

/* Alternate function 7, pulled up so that an open line idles. */
static void uart_pin(char port, uint32_t pin) {
    RCC_AHB1ENR |= 1u << (port - 'A');
    (void)RCC_AHB1ENR; /* the clock needs two cycles */
    const uint32_t afr = 0x20 + pin / 8 * 4, place = pin % 8 * 4;
    GPIO(port, afr) = (GPIO(port, afr) & ~(15u << place)) | 7u << place;
    GPIO(port, 0x08) |= 1u << 2 * pin;
    GPIO(port, 0x0C) = (GPIO(port, 0x0C) & ~(3u << 2 * pin)) | 1u << 2 * pin;
    GPIO(port, 0x00) = (GPIO(port, 0x00) & ~(3u << 2 * pin)) | 2u << 2 * pin;
}

/* With the values that it has at reset, it bites after about half a second. */
static void start_watchdog(void) { IWDG_KR = 0xCCCC; }

void myokin_board_feed_watchdog(void) { IWDG_KR = 0xAAAA; }
