/* The secret that the nodes of one Redis have in common. */
#pragma once

#include "control/store/redis/redis.h"

/* Offers `secret` in case Redis has none, and leaves Redis's in it. False with the error set. */
bool secret_agree(struct redis *redis, const char *prefix, uint8_t secret[API_SECRET_SIZE]);
/* For a start. While Redis is away, the copy in `dir` will do. */
bool secret_fetch(const struct config *config, const char *dir, uint8_t secret[API_SECRET_SIZE],
                  char **error);
