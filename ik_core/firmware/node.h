/* A node's end of the wire protocol (docs/nodes.md). It touches no hardware, so it also runs on a host. */
#ifndef MYOKIN_NODE_H
#define MYOKIN_NODE_H

#include <stddef.h>
#include <stdint.h>

enum { MYOKIN_PROTOCOL = 1, MYOKIN_MOST_FRAMES = 8, MYOKIN_WINDOW = 4 };
enum { MYOKIN_HELLO = 0x01, MYOKIN_SOLVE = 0x02, MYOKIN_REPLY = 0x80 };
enum { MYOKIN_HEADER = 3, MYOKIN_CRC = 4, MYOKIN_REQUEST_FRAME = 48, MYOKIN_REPLY_FRAME = 47 };
enum { MYOKIN_LONGEST = MYOKIN_HEADER + MYOKIN_MOST_FRAMES * MYOKIN_REQUEST_FRAME + MYOKIN_CRC };

typedef struct {
    void (*send)(uint8_t byte);
    const char *board; /* at most 32 characters */
    size_t length;     /* of `packet` so far; beyond its size once it has overflowed */
    uint8_t left;      /* bytes to come in this COBS block */
    uint8_t zero_due;  /* whether a zero lies between this block and the next */
    uint8_t packet[MYOKIN_LONGEST];
} myokin_node;

/* Sends the greeting unasked, which tells the gateway of a reset. */
void myokin_node_start(myokin_node *node, void (*send)(uint8_t byte), const char *board);

/* Takes one byte, and answers the packet that it completes. A damaged packet gets no answer. */
void myokin_node_take(myokin_node *node, uint8_t byte);

#endif
