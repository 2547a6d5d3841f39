/* The configuration as the dataplane is told it. */
#pragma once

#include "control/config/config.h"

void config_compile_setup(const struct config *config, const uint8_t secret[API_SECRET_SIZE],
                          struct api_setup *setup);
/* Of api_policy_size(). The caller frees it with g_free(). */
struct api_policy *config_compile_policy(const struct config *config);
/* By which the dataplane knows that a policy and an api_trunks number the trunks alike. */
uint64_t config_trunk_names(const struct config *config);
/* Without its keys, which the link has. */
struct api_digest config_compile_digest(const struct config *config);
