/* Who the sender of a request must prove to be before it may call, reserve or store. */
#pragma once

#include "control/sip/digest/digest.h"

/* As digest_check(), for a `check` that has no realm and no user yet. */
enum verdict sender_check(struct digest_check *check, GString *headers);
