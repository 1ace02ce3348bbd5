#define MYOKIN_BITS 32
#include "frame.h"
