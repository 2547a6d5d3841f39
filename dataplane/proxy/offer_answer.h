/*
 * What a call's offers and answers come to, in whichever messages RFC 6337 lets them come. While an
 * INVITE is pending, each early dialog has an exchange of its own.
 */
#pragma once

#include "dataplane/proxy/reservations.h"

/* An INVITE or an UPDATE has been admitted. `is_first` if no other INVITE is pending. */
void offer_answer_request(const struct calls *calls, struct call *call,
                          const struct call_event *event, bool is_first);
/* A pending attempt has failed. If it was the latest, the offer before it stands, as in glare. */
void offer_answer_refusal(const struct calls *calls, struct call *call, const uint32_t *attempt);
/* Takes in a 1xx or a 2xx to an INVITE. Returns what that dialog needs. */
uint32_t offer_answer_response(struct calls *calls, struct call *call, uint32_t dialog,
                               const struct call_event *event);
/* Takes in a PRACK with SDP. */
void offer_answer_prack(struct calls *calls, struct call *call, uint32_t dialog,
                        const struct sdp_rate *sdp);
/* An exchange has ended at this rate while an INVITE is pending, and that INVITE's 2xx keeps it. */
void offer_answer_agree(struct calls *calls, struct call *call, uint32_t dialog, uint32_t rate);
