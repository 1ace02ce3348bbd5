#define MYOKIN_BITS 64
#include "frame.h"
