"""What a call would have been without a technique, as attributes of its span."""

from spanledger import _attributes as names
from spanledger._internal.spans import Attributes

PROVIDER = names.BASELINE["baseline_provider"]
MODEL = names.BASELINE["baseline_model"]
INPUT = names.BASELINE["baseline_input_tokens"]
CACHE_READ = names.BASELINE["baseline_cache_read_tokens"]
OUTPUT = names.BASELINE["baseline_output_tokens"]

# The call would not have been made, so all that it cost counts against the saving.
NO_CALL: Attributes = {INPUT: 0, CACHE_READ: 0, OUTPUT: 0}

# Interceptors of these orders see a call before the cache can answer it.
BEFORE_CACHE = 15
CACHE = 20  # and before the budget guard, so that a hit takes no hold
