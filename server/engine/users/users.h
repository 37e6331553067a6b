/* The set of ACL users, sorted by name. A zeroed struct is empty. A user's address stays the same
 * until the user is removed, so sessions can point to it. */
#ifndef SERVER_ENGINE_USERS_USERS_H
#define SERVER_ENGINE_USERS_USERS_H

#include "server/engine/users/user.h"

#define USERS_DEFAULT "default"

struct users {
    struct user **all;
    size_t count;
};

/* Two users that are in no set. users_superuser may do everything, and replays the AOF or a
 * primary's stream. users_nobody has no rights, and is given to a session whose user has been
 * deleted. */
extern const struct user users_superuser, users_nobody;

/* Returns a new default user as it is without configuration: on, unrestricted and without a
 * password. */
struct user *users_new_default(void);

/* Returns the user with this name, or NULL. */
struct user *users_find(const struct users *users, struct slice name);
/* Returns the set's default user, or NULL. */
struct user *users_default(const struct users *users);
/* Adds a user, and takes ownership of it. If a user of that name exists, the existing struct gets
 * the new rules and `user` is freed. */
void users_put(struct users *users, struct user *user);
/* Removes a user from the set and returns it. The caller frees it. */
struct user *users_take(struct users *users, struct user *user);
/* Replaces the contents of `users` with those of `next`, which is left empty. A user whose name is
 * in both keeps its address. No session may point to a user that is missing from `next`. */
void users_replace(struct users *users, struct users *next);
/* Replaces the contents of `copy` with copies of `users`. */
void users_copy(struct users *copy, const struct users *users, const struct user_context *context);
void users_free(struct users *users);

/* Returns the user if it exists, is on and accepts this password. Otherwise returns NULL. */
const struct user *users_log_in(const struct users *users, struct slice name,
                                struct slice password);

#endif
