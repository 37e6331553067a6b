/* Going over the commands and comments in a part of a log. */
#ifndef SERVER_PERSIST_SCANNER_H
#define SERVER_PERSIST_SCANNER_H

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
    uint64_t fed, limit;
    uint64_t start, end;           /* Of what was found last. A fault has only a start. */
    const struct request *request; /* If that was a command. */
};

void scanner_init(struct scanner *scanner, struct datafile *file, uint64_t start, uint64_t limit);
enum scanned scanner_next(struct scanner *scanner);
void scanner_free(struct scanner *scanner);

static inline struct slice scanner_command_name(const struct scanner *scanner)
{
    return (struct slice){scanner->request->argv[0].data, scanner->request->argv[0].length};
}

#endif
