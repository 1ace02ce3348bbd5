#define MYOKIN_BITS 64
#include "batch.h"
