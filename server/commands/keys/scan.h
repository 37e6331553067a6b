/* HSCAN, SSCAN and ZSCAN differ only in their type. */
#ifndef SERVER_COMMANDS_KEYS_SCAN_H
#define SERVER_COMMANDS_KEYS_SCAN_H

#include "server/engine/call.h"

void scan_collection(struct call *call, enum entry_type type);

#endif
