/* Argument parsing and key lookup shared by LMPOP, BLMPOP, ZMPOP and BZMPOP. Their arguments are
 * "[timeout] numkeys key... END [COUNT count]". */
#ifndef SERVER_COMMANDS_COMMON_MULTI_POP_H
#define SERVER_COMMANDS_COMMON_MULTI_POP_H

#include "server/engine/call.h"

struct multi_pop {
    struct key key;  /* The key to pop from. */
    bool second_end; /* END is ends[1] (RIGHT or MAX) and not ends[0]. */
    int64_t count;   /* The maximum number of elements to pop. */
};

/* Parses the arguments and finds the first key that exists. `ends` holds the two words allowed for
 * END. On success, starts the reply with the key's name, and the caller must add the array of
 * popped elements. Returns false if the client has been blocked, or answered with an error or
 * null. */
bool multi_pop_find(struct call *call, enum entry_type type, const char *const ends[2],
                    struct multi_pop *pop);

#endif
