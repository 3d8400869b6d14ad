gateway: slackwater run gateway --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
shard0: slackwater run shard-0 --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
shard1: slackwater run shard-1 --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
signals: slackwater run signals --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
marketdata: slackwater run marketdata --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
console: slackwater run console --data "${SLACKWATER_DATA:-data}" ${SLACKWATER_CONFIG:+--config "$SLACKWATER_CONFIG"} --shards 2
