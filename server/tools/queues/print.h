/* Prints a survey's results on standard output. No name can put a control character there. */
#ifndef SERVER_TOOLS_QUEUES_PRINT_H
#define SERVER_TOOLS_QUEUES_PRINT_H

#include "server/tools/survey/survey.h"

void print_table(const struct survey *survey);
void print_json(const struct survey *survey);

#endif
