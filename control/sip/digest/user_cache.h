/*
 * The table `users` again, in memory, since a search of it costs more than all of a digest's
 * hashing. It is read a page at a time after the start. For the registrar's thread.
 */
#pragma once

#include "control/store/store.h"

/* Before the store starts. With Redis it stays empty, since other nodes change users. */
struct user_cache *user_cache_new(struct store *store);
/* The store must have stopped. */
void user_cache_free(struct user_cache *cache);

/* False if the database must be asked. Else `*hash` is set: in hexadecimal, or NULL for no user. */
bool user_cache_find(const struct user_cache *cache, const char *user, const char *domain,
                     enum digest_algorithm algorithm, GString **hash);
/* For each user whose row a job changes. */
void user_cache_note_change(struct user_cache *cache, const char *user, const char *domain);
