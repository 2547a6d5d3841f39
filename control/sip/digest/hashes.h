/* A user's name, and the hashes that stand for a password. sipweirctl makes them too. */
#pragma once

#include "control/base/text.h"
#include "dataplane/api/settings.h"

/*
 * Starts a hash that an import did not give. Random digits follow, so that a node of an older
 * release, which takes it for a hash, lets nobody in by it.
 */
#define HASH_UNKNOWN '-'

/* In hexadecimal, by algorithm. */
struct hashes {
    const char *plain[DIGEST_ALGORITHMS];     /* H(user:domain:password) */
    const char *full_name[DIGEST_ALGORITHMS]; /* H(user@domain:domain:password); or all NULL */
};

/* The hash, in hexadecimal, of the parts joined by colons. The list ends in NULL. */
GString *digest_of(enum digest_algorithm algorithm, ...) G_GNUC_NULL_TERMINATED;
/* Reads [sip:]USER@DOMAIN. If it is one, the caller frees both parts. */
bool user_name_read(const char *name, char **user, char **domain);
