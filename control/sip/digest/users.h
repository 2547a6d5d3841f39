/* The users and their password hashes, in the registrar's database. */
#pragma once

#include "control/config/config.h"
#include "control/store/db.h"

/* The hash, in hexadecimal, of the parts joined by colons. The list ends in NULL. */
GString *digest_of(enum digest_algorithm algorithm, ...) G_GNUC_NULL_TERMINATED;

/* Adds the user, or changes the password. Only its hashes are kept. */
void users_set(struct db *db, const char *user, const char *domain, const char *password);
bool users_remove(struct db *db, const char *user, const char *domain);
/* H(user:domain:password), or with `full_name` H(user@domain:domain:password); NULL for none. */
GString *users_hash(struct db *db, const char *user, const char *domain,
                    enum digest_algorithm algorithm, bool full_name);
