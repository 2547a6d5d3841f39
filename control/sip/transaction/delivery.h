/*
 * A request by reference on its last leg: the one that follows a 202, and the one that is back from
 * an outside CSS. It follows its device, and may have left its Vias behind.
 */
#pragma once

#include "control/sip/transaction/branch.h"

/* The sender of `stored` is to get 202. What the dataplane has made goes on in a new context. */
void delivery_begin(struct branch *stored, int64_t delivery);
/* Another try, in a new context. `report` is as the store made it. */
void delivery_resume(struct context *context, const struct api_report *report, int64_t delivery);
/* Notes what an outcome says of the target. */
void delivery_on_outcome(struct branch *branch, const struct api_report *outcome);
/* True if it asks again, for one that was stored with only the id of a binding that has gone. */
bool delivery_seeks_device(struct branch *branch, const struct api_report *outcome);
/* Has a question name the device, if there is one, in place of the binding. */
void delivery_aim(const struct branch *branch, struct api_submit *submit);
void delivery_on_end(struct branch *branch, const struct answer *answer);
void delivery_hand_on(struct branch *branch, struct branch *next);
void delivery_free(struct branch *branch);

/* Zeros if it is for none. */
struct api_device delivery_device(const struct branch *branch);
bool delivery_is_from_css(const struct branch *branch);
/* Gives a response, of which `text` is a copy, the Vias that its request went without. */
void delivery_restore_vias(struct branch *branch, const struct sip_msg *response, GString *text);

GHashTable *delivery_devices_new(void);
/* For the registrar: what is for these devices goes to where they are now, at once. */
void delivery_on_bindings(void *transactions, const struct api_bindings *bindings);
