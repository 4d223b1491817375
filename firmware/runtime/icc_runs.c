#include "icc_runs.h"

static uint64_t before(uint64_t now, int32_t lag) {
    return now > (uint64_t)lag ? now - (uint64_t)lag : 0;
}

static void report(const icc_runs_t *run, const icc_runs_params_t *params,
                   const uint32_t *alarm_frames, int32_t state, icc_event_t *event) {
    event->onset_frame = run->onset;
    event->frames = run->frames;
    event->state = state;
    for (int32_t i = 0; i < params->alarms; i++) {
        event->level += (run->frames >= alarm_frames[i]) ? 1 : 0;
    }
}

ICC_SMALL void icc_runs_follow(icc_runs_t *run, const icc_runs_params_t *params,
                               const uint32_t *alarm_frames, bool positive, uint64_t now,
                               bool restarted, icc_event_t *event) {
    memset(event, 0, sizeof *event);
    if (restarted || !positive) {
        if (run->reported) {
            report(run, params, alarm_frames, ICC_EVENT_ENDED, event);
        }
        run->open = false;
        run->reported = false;
    }
    if (!positive) {
        return;
    }
    if (!run->open) {
        run->open = true;
        run->onset = before(now, params->onset_lag);
    }
    run->frames = before(now, params->end_lag) - run->onset;
    /* If this window has just reported the end of a run, the next reports the new one. */
    if (event->state == ICC_EVENT_NONE && run->frames >= (uint64_t)params->min_frames) {
        report(run, params, alarm_frames, run->reported ? ICC_EVENT_ONGOING : ICC_EVENT_BEGAN,
               event);
        run->reported = true;
    }
}
