/* The directives of Redis that listpackd has no setting for. */
#ifndef SERVER_CONFIG_FOREIGN_H
#define SERVER_CONFIG_FOREIGN_H

#include "core/base/slice.h"

enum foreign_verdict {
    FOREIGN_UNKNOWN,
    FOREIGN_HARMLESS,   /* It only tunes what we lack, or turns it off. */
    FOREIGN_MISLEADING, /* Running without it would not be what its author meant. */
};

/* In the log, before the names of the harmless ones. */
#define FOREIGN_IGNORED_NOTE "These Redis directives have no effect here and are ignored:"

/* For a misleading one, *lacking names the feature that it needs. */
enum foreign_verdict foreign_judge(struct slice name, struct slice value, const char **lacking);

#endif
