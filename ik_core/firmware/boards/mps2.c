/* QEMU's mps2-an500: a Cortex-M7 with Arm's CMSDK UART and watchdog. */
#include "../board.h"

#define HZ 25000000u
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CTRL REGISTER(0x40004008)
#define UART_INTCLEAR REGISTER(0x4000400C)
#define UART_BAUDDIV REGISTER(0x40004010)
#define WATCHDOG_LOAD REGISTER(0x40008000)
#define WATCHDOG_CONTROL REGISTER(0x40008008)
#define WATCHDOG_INTCLEAR REGISTER(0x4000800C)

uint32_t myokin_board_start(void) {
    UART_BAUDDIV = HZ / MYOKIN_BAUD;
    UART_CTRL = 1u << 3 | 3;  /* receive interrupt, receive, send */
    WATCHDOG_LOAD = 20 * HZ; /* long, since a busy host can stall the emulator */
    WATCHDOG_CONTROL = 3;
    return HZ;
}

void myokin_board_feed_watchdog(void) { WATCHDOG_INTCLEAR = 1; }

void myokin_board_send(uint8_t byte) {
    while (UART_STATE & 1) {}
    UART_DATA = byte;
}

int myokin_board_receive(void) {
    UART_INTCLEAR = 2;
    return UART_STATE & 2 ? (int)(UART_DATA & 0xFF) : -1;
}
