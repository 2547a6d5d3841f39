/* The users and their password hashes, in the registrar's database. */
#pragma once

#include "control/sip/digest/hashes.h"
#include "control/sip/digest/user_cache.h"

struct users {
    struct db *db;
    struct user_cache *cache;
};

/* Adds the user, or changes the password. Only its hashes are kept. */
void users_set(const struct users *users, const char *user, const char *domain,
               const char *password);
void users_set_hashes(const struct users *users, const char *user, const char *domain,
                      const struct hashes *hashes);
bool users_remove(const struct users *users, const char *user, const char *domain);
/* H(user:domain:password), or with `full_name` H(user@domain:domain:password); NULL for none. */
GString *users_hash(const struct users *users, const char *user, const char *domain,
                    enum digest_algorithm algorithm, bool full_name);
/* Whether the domain has ever had a user with no SHA-256 hash. */
bool users_may_need_md5(const struct users *users, const char *domain);
