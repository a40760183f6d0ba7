"""GenICam cameras, through harvesters and any GenTL producer.

harvesters and genicam are imported only when a producer is opened: some platforms lack them.
"""
