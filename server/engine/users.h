/* A set of users, in the order of their names. All zeroes is empty. A user keeps its address until
 * it is removed, so that sessions can point to it. */
#ifndef SERVER_ENGINE_USERS_H
#define SERVER_ENGINE_USERS_H

#include "server/engine/user.h"

#define USERS_DEFAULT "default"

struct users {
    struct user **all;
    size_t count;
};

/* The first is for replaying the AOF or a primary's stream, the second for a session whose user has
 * been deleted. */
extern const struct user users_almighty, users_nobody;

/* The default user of a server that says nothing of it: on, unrestricted and without a password. */
struct user *users_new_default(void);

/* NULL if there is none. */
struct user *users_find(const struct users *users, struct slice name);
/* Take over a user. If there is one of that name, that gets its rules instead. */
void users_put(struct users *users, struct user *user);
/* Remove it from the set. The caller frees it. */
struct user *users_take(struct users *users, struct user *user);
/* Make `users` like `next`, which is left empty. No session may point to a user that goes. */
void users_replace(struct users *users, struct users *next);
void users_free(struct users *users);

/* NULL unless there is such a user, it is on, and the password is right. */
const struct user *users_log_in(const struct users *users, struct slice name,
                                struct slice password);

#endif
