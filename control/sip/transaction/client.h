/* A branch's client transaction (RFC 3261 §17.1), its CANCEL, and Timer C (§16.8). */
#pragma once

#include "control/sip/transaction/branch.h"

/* Of a Via's branch parameter. */
uint64_t via_key(struct str parameter);
struct branch *branch_by_via(const struct transactions *transactions, struct str parameter);

void client_send(void *branch);
/*
 * For a request that a relay has sent, and that has had `status` so far. The branch has its
 * outcome, and takes the waiter's place.
 */
void client_take_over(struct branch *branch, const struct sip_msg *sent, unsigned status,
                      struct stream_waiter *waiter);
void client_cancel(struct branch *branch);

void client_on_response(struct branch *branch, const struct sip_msg *response);
void client_on_silence(struct branch *branch);
void client_on_timer_c(struct expiry *timer_c);
/* A response has come on a connection with these waiters. */
void client_follow_connection(struct branch *branch, struct list *waiters);
void client_on_connection_lost(struct stream_waiter *waiter, enum stream_loss how);
void client_on_unreachable(struct branch *branch, enum verdict why);
/* The server at `flow` is lost. One that `is_down` will not finish what it has begun, either. */
void client_on_server_lost(struct branch *branch, const struct sip_flow *flow, bool is_down);

/* It waits for nothing more, though it still knows a late response. */
void client_stop(struct branch *branch);
/* The request will not be sent again. `sent` is its parsed form, or NULL. */
void client_trim(struct branch *branch, const struct sip_msg *sent);
void client_forget_via(struct branch *branch);
