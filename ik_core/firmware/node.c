#include "node.h"

#include <string.h>

#include "constants.h"
#include "myokin_ik.h"

/* CRC-32 as in zlib, four bits at a time. */
static uint32_t crc32(const uint8_t *data, size_t length) {
    static const uint32_t table[16] = {0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
                                       0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
                                       0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C};
    uint32_t crc = 0xFFFFFFFF;
    while (length--) {
        crc ^= *data++;
        crc = (crc >> 4) ^ table[crc & 15];
        crc = (crc >> 4) ^ table[crc & 15];
    }
    return ~crc;
}

/* Sends the packet's first `length` bytes and their CRC. Every target is little-endian, as the wire is. */
static void reply(myokin_node *node, size_t length) {
    const uint32_t crc = crc32(node->packet, length);
    memcpy(node->packet + length, &crc, MYOKIN_CRC);
    length += MYOKIN_CRC;
    for (size_t at = 0; at <= length;) {
        size_t run = 0;
        while (run < 254 && at + run < length && node->packet[at + run]) run++;
        node->send((uint8_t)(run + 1));
        for (size_t i = 0; i < run; i++) node->send(node->packet[at + i]);
        at += run + (run < 254);
    }
    node->send(0);
}

static void greet(myokin_node *node) {
    const uint32_t hash = MYOKIN_MODEL_HASH;
    const size_t name = strlen(node->board);
    uint8_t *body = node->packet + MYOKIN_HEADER;
    node->packet[0] = MYOKIN_HELLO | MYOKIN_REPLY;
    body[0] = MYOKIN_PROTOCOL;
    memcpy(body + 1, &hash, sizeof hash);
    body[5] = MYOKIN_MOST_FRAMES;
    body[6] = MYOKIN_WINDOW;
    memcpy(body + 7, node->board, name);
    node->send(0); /* ends whatever a reset cut short */
    reply(node, MYOKIN_HEADER + 7 + name);
}

/* A reply's frame is a byte shorter than a request's, so each can replace the request that it answers. */
static void solve(myokin_node *node, size_t frames) {
    uint8_t *body = node->packet + MYOKIN_HEADER;
    for (size_t i = 0; i < frames; i++) {
        float joints[12], results[MYOKIN_ANGLES + MYOKIN_JOINTS];
        uint8_t *out = body + i * MYOKIN_REPLY_FRAME;
        memcpy(joints, body + i * MYOKIN_REQUEST_FRAME, sizeof joints);
        myokin_solve_f32(joints, results, results + MYOKIN_ANGLES, out + sizeof results);
        memcpy(out, results, sizeof results);
    }
    node->packet[0] = MYOKIN_SOLVE | MYOKIN_REPLY;
    reply(node, MYOKIN_HEADER + frames * MYOKIN_REPLY_FRAME);
}

static void answer(myokin_node *node) {
    uint32_t crc;
    if (node->left || node->length < MYOKIN_HEADER + MYOKIN_CRC || node->length > MYOKIN_LONGEST) return;
    const size_t body = node->length - MYOKIN_HEADER - MYOKIN_CRC;
    memcpy(&crc, node->packet + MYOKIN_HEADER + body, MYOKIN_CRC);
    if (crc != crc32(node->packet, MYOKIN_HEADER + body)) return;
    if (node->packet[0] == MYOKIN_HELLO) greet(node);
    else if (node->packet[0] == MYOKIN_SOLVE && body && body % MYOKIN_REQUEST_FRAME == 0)
        solve(node, body / MYOKIN_REQUEST_FRAME);
}

static void keep(myokin_node *node, uint8_t byte) {
    if (node->length < MYOKIN_LONGEST) node->packet[node->length++] = byte;
    else node->length = MYOKIN_LONGEST + 1;
}

void myokin_node_start(myokin_node *node, void (*send)(uint8_t byte), const char *board) {
    memset(node, 0, sizeof *node);
    node->send = send;
    node->board = board;
    greet(node);
}

void myokin_node_take(myokin_node *node, uint8_t byte) {
    if (!byte) {
        answer(node);
        node->length = node->left = node->zero_due = 0;
    } else if (node->left) {
        keep(node, byte);
        node->left--;
    } else {
        if (node->zero_due) keep(node, 0);
        node->left = (uint8_t)(byte - 1);
        node->zero_due = byte < 255;
    }
}
