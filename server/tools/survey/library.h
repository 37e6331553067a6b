/* What the survey needs to know about one way to lay queues out. To add a library, write a file
 * that defines one of these, declare it here, and list it in library.c.
 *
 * The functions only ask questions (database.h). They must ask nothing that writes, or whose cost
 * grows with a backlog. Only `name` and `measure` are required. */
#ifndef SERVER_TOOLS_SURVEY_LIBRARY_H
#define SERVER_TOOLS_SURVEY_LIBRARY_H

#include "server/tools/survey/database.h"

/* The keys that a discovery finds for a library. `visit` adds their queues. */
struct sought_keys {
    const char *pattern, *type;
    void (*visit)(struct database *database, struct slice key);
};

struct library {
    const char *name;
    /* Adds the queues in the library's own registry. Runs in every refresh. */
    void (*read_registry)(struct database *database);
    struct sought_keys sought;
    /* A glob pattern for the keys of single jobs, which a discovery can skip by their names. */
    const char *job_keys;
    /* Claims the keys of a queue that has just been added. */
    void (*claim)(struct database *database, const struct queue *queue);
    /* Returns whether a list that is not claimed still belongs to one of the library's queues. */
    bool (*owns_list)(const struct database *database, struct slice key);
    /* Counts what the library's queues keep in common. Runs if the database has any of them. */
    void (*measure_shared)(struct database *database);
    void (*measure)(struct database *database, struct queue *queue);
    /* `measure` finds ADDED in the library's own count of created jobs, so a delayed job counts
     * before it is due. Otherwise ADDED is the server's count of pushes to the WAITING lists. */
    bool counts_created_jobs;
};

extern const struct library library_sidekiq, library_rq, library_bullmq, library_celery,
    library_qtake, library_stream, library_list;

enum { LIBRARY_COUNT = 7 };
/* All libraries, and then NULL. One that comes earlier has the first claim to a key. */
extern const struct library *const libraries[LIBRARY_COUNT + 1];

#endif
