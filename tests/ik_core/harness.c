/* `harness solve32|solve64|frames32` turns frames into angles; `harness node` is a node on stdin and stdout. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "myokin_ik.h"
#include "node.h"

static void put(uint8_t byte) { putchar(byte); }

/* The arrays have their exact sizes, so that a sanitizer sees any step beyond them. */
#define SOLVE(real, function)                                                               \
    {                                                                                       \
        const size_t count = (size_t)atol(argv[2]);                                         \
        real *in = malloc(count * 16 * sizeof(real)), *out = malloc(count * 7 * sizeof(real)); \
        real *residuals = malloc(count * 3 * sizeof(real));                                 \
        uint8_t *flags = malloc(count * 7);                                                 \
        if (fread(in, 16 * sizeof(real), count, stdin) != count) return 1;                  \
        function(MYOKIN_FROM_SEGMENTS, count, in, out, residuals, flags);                   \
        fwrite(out, 7 * sizeof(real), count, stdout);                                       \
        free(in), free(out), free(residuals), free(flags);                                  \
    }

int main(int argc, char **argv) {
    if (argc < 2) return 2;
    fputs(myokin_batch_path(), stderr);
    if (!strcmp(argv[1], "solve32")) SOLVE(float, myokin_batch_f32)
    if (!strcmp(argv[1], "solve64")) SOLVE(double, myokin_batch_f64)
    if (!strcmp(argv[1], "frames32")) SOLVE(float, myokin_frames_f32)
    if (!strcmp(argv[1], "node")) {
        myokin_node *node = malloc(sizeof *node);
        myokin_node_start(node, put, "host");
        for (int byte; (byte = getchar()) != EOF;) myokin_node_take(node, (uint8_t)byte);
        free(node);
    }
    return 0;
}
