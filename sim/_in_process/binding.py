"""Loads built C into this process, and gives it memory."""

import functools
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array

# Of firmware/boards/python/binding.c, and of the features' C. A library has one part or the other.
# The sizes are constants, but cffi reads only variables from a library that it opens.
_DECLARATIONS = """
extern size_t implantc_detector_bytes, implantc_result_bytes;
extern size_t implantc_save_bytes, implantc_channels;
size_t implantc_feed(void *detector, const void *frames, size_t *count, void *results, size_t room);
void implantc_init(void *detector);
void implantc_gap(void *detector, uint32_t frames);
uint64_t implantc_silent_frames(void *detector);
void implantc_seizure_end(void *detector);
void implantc_wake(void *detector, uint32_t windows);
int implantc_enroll(void *detector, unsigned class_index);
int implantc_enroll_reset(void *detector);
int implantc_save(void *detector, void *blob, size_t bytes);
int implantc_restore(void *detector, const void *blob, size_t bytes);
int implantc_self_test(void *detector);
bool implantc_constants_intact(void);
int implantc_set(void *detector, unsigned setting, int32_t value);
int implantc_get(void *detector, unsigned setting, int32_t *value);
int implantc_settings_save(void *detector, void *blob, size_t bytes);
int implantc_settings_restore(void *detector, const void *blob, size_t bytes);
unsigned implantc_unsaved(void *detector);
void implantc_mark_saved(void *detector, unsigned parts);
int implantc_log_set_time(void *detector, uint64_t time_ms);
int implantc_log_read(void *detector, void *blob, size_t bytes);
int implantc_checkpoint(void *detector, void *blob, size_t bytes, unsigned *slot);
int implantc_resume(void *detector, const void *slots, size_t bytes);

extern size_t implantc_scratch_bytes;
void implantc_features(const void *windows, size_t count, void *scratch, void *out);
"""
# More than any type of the firmware asks for.
_ALIGNMENT = 64


@functools.cache
def ffi() -> Any:
    declared = cffi.FFI()
    declared.cdef(_DECLARATIONS)
    return declared


@functools.cache
def load(library: Path) -> Any:
    """A library from the build cache, where a file's content never changes."""
    return ffi().dlopen(str(library))


def pointer_to(array: Array) -> Any:
    """It keeps the array alive. The array must be contiguous."""
    return ffi().from_buffer(array.reshape(-1).view(np.uint8))


def aligned_zeros(size: int) -> NDArray[np.uint8]:
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size]
