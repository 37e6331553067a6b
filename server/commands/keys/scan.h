/* The shared implementation of HSCAN, SSCAN and ZSCAN, which differ only in the key's type. */
#ifndef SERVER_COMMANDS_KEYS_SCAN_H
#define SERVER_COMMANDS_KEYS_SCAN_H

#include "server/engine/call.h"

/* Runs the whole command, including its reply, on the key in argument 1. */
void scan_collection(struct call *call, enum entry_type type);

#endif
