/* Finds and measures the queues in all databases of a server. Finding them goes through every key,
 * so it is apart from measuring them, which can be repeated cheaply. */
#ifndef SERVER_TOOLS_SURVEY_SURVEY_H
#define SERVER_TOOLS_SURVEY_SURVEY_H

#include "server/tools/survey/database.h"

enum resource { MEMORY, SPILL_SPACE, DISK, RESOURCE_COUNT };

/* The bytes of a resource, or -1 where they are unknown. */
struct headroom {
    int64_t used, left;
};

/* Zero it, and set `remote` to an open connection. */
struct survey {
    struct remote *remote;
    struct database **databases;
    size_t database_count;

    /* The results of the last refresh, which last until the next call. */
    struct answer *info;   /* The text of INFO. NULL if the server has not given it. */
    struct queue **queues; /* The deepest first. */
    size_t count;
    struct headroom headroom[RESOURCE_COUNT];
    char refusal[101]; /* The start of the first error that left something out, or "". */
};

enum survey_depth {
    SURVEY_DISCOVER,      /* Goes through all keys for new queues. */
    SURVEY_DISCOVER_DEEP, /* Like that, but in bounded memory: see search_keys(). */
    SURVEY_KNOWN,         /* Adds only the queues in the libraries' registries. */
};

/* Measures every queue. Returns false if the connection has failed, or the server is loading or has
 * refused INFO or TIME, and then there are no queues in the results. */
bool survey_refresh(struct survey *survey, enum survey_depth depth);
/* Leaves at most `most` queues in the results. First go the empty ones that have not been seen
 * since `searched_ms`, then plain lists, and then the rest, each time the shallowest first. */
void survey_cut(struct survey *survey, size_t most, int64_t searched_ms);
/* Returns the survey's own version of a queue from another survey, which is added if it is new. */
struct queue *survey_adopt(struct survey *survey, const struct queue *queue);
/* Returns a field of INFO, or -1 if it is missing or no natural number. */
int64_t survey_field(const struct survey *survey, const char *name);
/* Returns whether spilling or eviction keeps the memory from filling. They do until data that can
 * do neither has pushed the memory above the level at which they hold it. */
bool survey_memory_is_relieved(const struct survey *survey);
/* Appends why the last refresh has failed or left something out. */
void survey_explain(const struct survey *survey, struct buffer *into);
void survey_free(struct survey *survey);

#endif
