/* Describes the files that a read-only store has loaded, and their data. */
#ifndef SERVER_OFFLINE_SUMMARY_H
#define SERVER_OFFLINE_SUMMARY_H

struct store;

/* Prints the description on standard output. Reads no spilled data. */
void summary_print(const struct store *store);

#endif
