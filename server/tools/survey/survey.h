/* Finds and measures the queues in all databases of a server. Finding them goes through every key,
 * so it is apart from measuring them, which can be repeated cheaply. */
#ifndef SERVER_TOOLS_SURVEY_SURVEY_H
#define SERVER_TOOLS_SURVEY_SURVEY_H

#include "server/tools/survey/database.h"

/* The bytes of a resource, or -1 where they are unknown. */
struct headroom {
    int64_t used, left;
};

/* Zero it, and set `remote` to an open connection. */
struct survey {
    struct remote *remote;
    struct database **databases;
    size_t database_count;
    int64_t selected;

    /* The results of the last refresh, which last until the next call. */
    struct queue **queues; /* The deepest first. */
    size_t count;
    struct headroom memory, spill, disk;
    char refusal[101]; /* The start of the first error that left something out, or "". */
};

enum survey_depth {
    SURVEY_DISCOVER, /* Forgets all queues, and searches for them. */
    SURVEY_KNOWN,    /* Keeps them, and adds only those in the libraries' registries. */
};

/* Measures every queue. Returns false if the connection has failed or the server has refused INFO
 * or TIME, and then there are no results. */
bool survey_refresh(struct survey *survey, enum survey_depth depth);
void survey_free(struct survey *survey);

#endif
