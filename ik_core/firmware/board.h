/* What a board file gives the firmware. The build defines MYOKIN_BOARD, MYOKIN_BAUD and MYOKIN_UART_IRQ. */
#ifndef MYOKIN_BOARD_H
#define MYOKIN_BOARD_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

/* Starts the clock, the watchdog, and the UART with its receive interrupt. Gives the processor's rate in Hz. */
uint32_t myokin_board_start(void);
void myokin_board_feed_watchdog(void);
/* Waits for room in the UART. */
void myokin_board_send(uint8_t byte);
/* For the receive interrupt: the next byte, or -1. */
int myokin_board_receive(void);

#endif
