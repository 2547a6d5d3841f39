/* The users and their password hashes, in the registrar's database. */
#pragma once

#include "control/sip/digest/user_cache.h"

/* The hash, in hexadecimal, of the parts joined by colons. The list ends in NULL. */
GString *digest_of(enum digest_algorithm algorithm, ...) G_GNUC_NULL_TERMINATED;

struct users {
    struct db *db;
    struct user_cache *cache;
};

/* Adds the user, or changes the password. Only its hashes are kept. */
void users_set(const struct users *users, const char *user, const char *domain,
               const char *password);
bool users_remove(const struct users *users, const char *user, const char *domain);
/* H(user:domain:password), or with `full_name` H(user@domain:domain:password); NULL for none. */
GString *users_hash(const struct users *users, const char *user, const char *domain,
                    enum digest_algorithm algorithm, bool full_name);
