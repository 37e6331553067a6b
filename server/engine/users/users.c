#include "server/engine/users/users.h"

#include "core/base/mem.h"

const struct user users_superuser = {(char *)"(superuser)", .is_unrestricted = true,
                                     .commands.starts_with_all = true, .keys.allow_all = true};
const struct user users_nobody = {(char *)"(removed)"};

struct user *users_new_default(void)
{
    struct user *user = user_new(slice_of(USERS_DEFAULT), &(struct user_context){NULL, true});
    user->is_on = user->needs_no_password = true;
    user->is_unrestricted = user->keys.allow_all = user->commands.starts_with_all = true;
    return user;
}

/* Returns the index at which the user with this name is, or would be inserted. */
static size_t place_of(const struct users *users, struct slice name)
{
    size_t low = 0, high = users->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (slice_compare(slice_of(users->all[middle]->name), name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct user *users_find(const struct users *users, struct slice name)
{
    size_t at = place_of(users, name);
    return at < users->count && slice_equal(slice_of(users->all[at]->name), name) ? users->all[at]
                                                                                  : NULL;
}

struct user *users_default(const struct users *users)
{
    return users_find(users, slice_of(USERS_DEFAULT));
}

void users_put(struct users *users, struct user *user)
{
    struct user *existing = users_find(users, slice_of(user->name));
    if (existing) {
        struct user old = *existing;
        *existing = *user;
        *user = old;
        user_free(user);
        return;
    }
    size_t at = place_of(users, slice_of(user->name));
    MEM_UNCOUNTED_IN_SCOPE();
    users->all = mem_resize(users->all, (users->count + 1) * sizeof user);
    memmove(users->all + at + 1, users->all + at, (users->count++ - at) * sizeof user);
    users->all[at] = user;
}

struct user *users_take(struct users *users, struct user *user)
{
    size_t at = place_of(users, slice_of(user->name));
    memmove(users->all + at, users->all + at + 1, (--users->count - at) * sizeof user);
    return user;
}

void users_replace(struct users *users, struct users *next)
{
    for (size_t i = users->count; i-- > 0;)
        if (!users_find(next, slice_of(users->all[i]->name)))
            user_free(users_take(users, users->all[i]));
    for (size_t i = 0; i < next->count; i++)
        users_put(users, next->all[i]);
    next->count = 0;
    users_free(next);
}

void users_copy(struct users *copy, const struct users *users, const struct user_context *context)
{
    users_free(copy);
    for (size_t i = 0; i < users->count; i++)
        users_put(copy, user_copy(users->all[i], context));
}

void users_free(struct users *users)
{
    for (size_t i = 0; i < users->count; i++)
        user_free(users->all[i]);
    mem_free(users->all);
    *users = (struct users){0};
}

/* The password is hashed even for an unknown user, so that timing does not reveal which users
 * exist. */
const struct user *users_log_in(const struct users *users, struct slice name, struct slice password)
{
    const struct user *user = users_find(users, name);
    bool is_right = user_has_password(user ? user : &users_nobody, password);
    return user && user->is_on && (is_right || user->needs_no_password) ? user : NULL;
}
