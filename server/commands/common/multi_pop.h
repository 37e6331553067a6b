/* What LMPOP, ZMPOP and their blocking twins share: "[timeout] numkeys key...
 * END [COUNT count]". */
#ifndef SERVER_COMMANDS_COMMON_MULTI_POP_H
#define SERVER_COMMANDS_COMMON_MULTI_POP_H

#include "server/engine/call.h"

struct multi_pop {
    struct key key;
    bool second_end;
    int64_t count;
};

/* Find the first key that exists, and reply with all but the array of what is popped. False if
 * there is none, and the caller has been blocked or answered. */
bool multi_pop_find(struct call *call, enum entry_type type, const char *const ends[2],
                    struct multi_pop *pop);

#endif
