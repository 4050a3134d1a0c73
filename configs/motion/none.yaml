method: none # none, smooth, or recycle: Tan's, frame by frame
steps: 20 # of the descent on the envelopes
stiffness: 0.02 # the loss of a frame in which an index moves by 1 in 10 ms
searches: 4 # how many offer candidates; each after the first hears weak partials more
