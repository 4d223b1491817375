#include "icc_vote.h"

bool icc_vote(icc_vote_t *state, uint32_t voters, bool decision, bool restarted) {
    const uint32_t earlier = restarted ? 0 : state->ballots;
    state->ballots = earlier << 1 | (decision ? 1u : 0u);
    uint32_t ayes = 0;
    for (uint32_t i = 0; i < voters; i++) {
        ayes += state->ballots >> i & 1u;
    }
    return 2 * ayes > voters;
}
