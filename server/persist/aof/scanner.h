/* Iterating over the commands and comments in part of an AOF file, without running them. */
#ifndef SERVER_PERSIST_AOF_SCANNER_H
#define SERVER_PERSIST_AOF_SCANNER_H

#include "proto/parser.h"
#include "server/persist/datafile.h"

enum scanned {
    SCANNED_COMMAND,
    SCANNED_COMMENT,
    SCANNED_ALL,
    SCANNED_UNFINISHED,
    SCANNED_MALFORMED
};

struct scanner {
    struct datafile *file;
    struct parser *parser;
    /* File offsets: how far the parser has been fed, and where scanning stops. */
    uint64_t fed, limit;
    /* The extent of the last item found. After an unfinished or malformed item only `start` is
     * valid. */
    uint64_t start, end;
    const struct request *request; /* The last item, if it is a command. */
};

void scanner_init(struct scanner *scanner, struct datafile *file, uint64_t start, uint64_t limit);
/* Parses the next item. Returns SCANNED_ALL at the limit, and SCANNED_UNFINISHED if the input ends
 * inside an item. `request` is valid until the next call. */
enum scanned scanner_next(struct scanner *scanner);
void scanner_free(struct scanner *scanner);

static inline struct slice scanner_command_name(const struct scanner *scanner)
{
    return (struct slice){scanner->request->argv[0].data, scanner->request->argv[0].length};
}

#endif
