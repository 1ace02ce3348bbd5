/* Start-up and the main loop of any Cortex-M with an FPU. */
#include <string.h>

#include "board.h"
#include "node.h"

#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define NVIC_ENABLE(irq) REGISTER(0xE000E100 + (irq) / 32 * 4)
#define AIRCR REGISTER(0xE000ED0C)
#define CPACR REGISTER(0xE000ED88)

/* A power of two that holds a full window of the longest packets. */
enum { RING = 2048 };

extern uint8_t myokin_data_image[], myokin_data[], myokin_data_end[], myokin_bss[], myokin_bss_end[],
    myokin_stack_top[];

static volatile uint8_t ring[RING];
static volatile uint32_t written, taken;
static myokin_node node;

/* A byte that finds the ring full is dropped, and its packet then fails its CRC. */
static void on_uart(void) {
    for (int byte; (byte = myokin_board_receive()) >= 0;)
        if (written - taken < RING) ring[written % RING] = (uint8_t)byte, written++;
}

/* It only wakes the main loop, which alone feeds the watchdog. */
static void on_tick(void) {}

static void on_fault(void) {
    AIRCR = 0x05FA0004; /* reset */
    for (;;) {}
}

void myokin_reset(void) {
    CPACR |= 0xFu << 20; /* the FPU */
    __asm volatile("dsb; isb" ::: "memory");
    memcpy(myokin_data, myokin_data_image, (size_t)(myokin_data_end - myokin_data));
    memset(myokin_bss, 0, (size_t)(myokin_bss_end - myokin_bss));
    SYSTICK_RELOAD = myokin_board_start() / 20 - 1;
    SYSTICK_CONTROL = 7;
    NVIC_ENABLE(MYOKIN_UART_IRQ) = 1u << MYOKIN_UART_IRQ % 32;
    myokin_node_start(&node, myokin_board_send, MYOKIN_BOARD);
    for (;;) {
        myokin_board_feed_watchdog();
        /* With interrupts masked, a byte cannot slip in between the look and the sleep. It still ends the sleep. */
        __asm volatile("cpsid i" ::: "memory");
        if (written == taken) __asm volatile("wfi");
        __asm volatile("cpsie i; isb" ::: "memory");
        if (written != taken) {
            const uint8_t byte = ring[taken % RING];
            taken++;
            myokin_node_take(&node, byte);
        }
    }
}

__attribute__((section(".vectors"), used)) static const union {
    void (*handler)(void);
    const uint8_t *stack;
} vectors[17 + MYOKIN_UART_IRQ] = {
    {.stack = myokin_stack_top}, {myokin_reset}, {on_fault}, {on_fault}, {on_fault}, {on_fault}, {on_fault},
    [15] = {on_tick}, [16 + MYOKIN_UART_IRQ] = {on_uart},
};
