/*
 * A phone's REGISTER on its way to another registrar. Its branch carries what is needed to make a
 * binding of the 2xx, so that the phone's dialogs find its limit and follow it here too.
 */
#pragma once

#include "dataplane/proxy/state.h"

/* digest_user() of the REGISTER's user, if a binding is to be made here; else 0. */
uint64_t registration_user(const struct proxy *proxy, const struct job *job);
/* Writes that over the branch's target. False if nothing is to be learned from the answer. */
bool registration_describe(const struct proxy *proxy, const struct job *job,
                           const struct action *action, uint64_t *target);
/* For the 2xx. False if it changes nothing here. */
bool registration_recall(const struct proxy *proxy, const struct job *job, uint64_t target,
                         struct api_registration *registration);
