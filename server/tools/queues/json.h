/* `--queues --json`. */
#ifndef SERVER_TOOLS_QUEUES_JSON_H
#define SERVER_TOOLS_QUEUES_JSON_H

#include "server/tools/survey/survey.h"

/* Prints an array with an object for each queue, on standard output. */
void print_as_json(const struct survey *survey);

#endif
