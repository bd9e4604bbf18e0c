"""A GNU Radio flowgraph that ends in a ZMQ sink. Run by the system's Python: MODE TAGS [UPSTREAM].

It relays a tagged PUSH stream if one is given, and else makes a tone whose amplitude is read from each line
of its input. It prints its address, and a line after each change.
"""

import sys

from gnuradio import analog, blocks, gr, zeromq

RATE = 500_000

mode, tags, *upstream = sys.argv[1:]
graph = gr.top_block()
sink = getattr(zeromq, f"{mode}_sink")(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*", 100, tags == "1")
if upstream:
    graph.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, upstream[0], 100, True), sink)
else:
    tone = analog.sig_source_c(RATE, analog.GR_COS_WAVE, 50_000, 1)
    level, total = blocks.multiply_const_cc(0.1), blocks.add_cc()
    graph.connect(tone, blocks.throttle(gr.sizeof_gr_complex, RATE), level, total, sink)
    graph.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.001, 1), (total, 1))
graph.start()
print(sink.last_endpoint(), flush=True)
for line in sys.stdin:
    level.set_k(float(line))
    print("set", flush=True)
graph.stop()
graph.wait()
