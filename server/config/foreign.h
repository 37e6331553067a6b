/* Classifies "foreign" directives: those that Redis or Valkey has and listpackd has no setting for.
 * Harmless ones are ignored, so that an existing redis.conf loads. */
#ifndef SERVER_CONFIG_FOREIGN_H
#define SERVER_CONFIG_FOREIGN_H

#include "core/base/slice.h"

enum foreign_verdict {
    FOREIGN_UNKNOWN,    /* Not a known directive; perhaps misspelt. */
    FOREIGN_HARMLESS,   /* Only tunes or turns off a feature that listpackd lacks. */
    FOREIGN_MISLEADING, /* Asks for a missing feature, so ignoring it would mislead the user. */
};

/* The server log message that precedes the names of ignored directives. */
#define FOREIGN_IGNORED_NOTE "These Redis directives have no effect here and are ignored:"

/* Classifies a directive and its value. For FOREIGN_MISLEADING, sets *lacking to a static string
 * that names the missing feature. */
enum foreign_verdict foreign_classify(struct slice name, struct slice value, const char **lacking);

#endif
