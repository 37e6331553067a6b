/* Measures the keys that make up a queue, from a table that describes them. */
#ifndef SERVER_TOOLS_SURVEY_PARTS_H
#define SERVER_TOOLS_SURVEY_PARTS_H

#include "server/tools/survey/database.h"

enum shape {
    LIST_TAKEN_LEFT, /* A list whose oldest job is its first. */
    LIST_TAKEN_RIGHT,
    SORTED_SET,
    EXPIRING_SET, /* A sorted set whose scores say when each job stops counting, in Unix seconds. */
};

/* Where a library keeps its jobs, and their timestamps. */
struct job_format {
    /* Writes the name of the hash of the job with this ID. NULL if the elements are whole jobs. */
    void (*name_key)(struct buffer *into, const struct queue *queue, struct slice id);
    const char *time_fields; /* In that hash, separated by spaces. */
    /* Reads since when a job has been waiting, as a Unix time. The answer is an array of those
     * fields, or else the whole job. */
    bool (*read_time)(const struct answer *job, double *ms);
};

/* One key of a queue. Its name is `prefix`, the queue's stem and `suffix`. */
struct part {
    const char *prefix, *suffix;
    enum shape shape;
    enum figure figure;            /* What its jobs count as. BYTES if they only take up space. */
    const struct job_format *jobs; /* NULL for whole jobs without a timestamp. */
};

/* Claims the key of each part. */
void parts_claim(struct database *database, const struct queue *queue, const struct part *parts,
                 size_t count);
/* Counts the jobs and bytes of each part, and finds the age of those that are WAITING. */
void parts_measure(struct database *database, struct queue *queue, const struct part *parts,
                   size_t count);

/* Adds the memory of one key to a queue's bytes. */
void parts_weigh(struct database *database, struct queue *queue, struct slice key);
/* A handler that adds an integer answer to each figure at stake. */
answer_handler parts_take_count;

#endif
