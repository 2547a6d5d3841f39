/* The steps of a branch whose body moves to a content store (draft-khartabil §5.4 to §6). */
#pragma once

#include "control/sip/transaction/branch.h"

/* Both are true if they have taken the branch on from here. */
bool indirect_on_outcome(struct branch *branch, const struct api_report *outcome, bool sendable);
bool indirect_on_failure(struct branch *branch, const struct sip_msg *response);
/* Goes on to the next remedy, with the request as it came. */
void indirect_give_up(struct branch *branch);
/* A response as the sender expects it: with its own Vias and CSeq. */
struct answer indirect_map_back(struct branch *branch, const struct sip_msg *response);
/* `next` goes to another server with the body that has been moved, if any has. */
void indirect_hand_on(struct branch *branch, struct branch *next);
/* The request as it would be after this VERDICT_TO_CSS. Nothing is stored, so its URLs are dead. */
struct wrapped *indirect_sample(const struct config *config, const struct sip_msg *request,
                                const struct api_report *outcome);
