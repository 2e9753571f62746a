import { Histogram, Registry } from "prom-client";
import { expect, test } from "vitest";
import { Timings } from "../../src/service/metrics/timings.ts";

const seconds = [0, 0.001, 0.0011, 0.5, 1, 1, 7];

test.each([
  ["with labels", ["route"], [{ route: "a" }, { route: 'b"' }]],
  ["with none", [], [{}]],
])("timings %s are scraped as prom-client's own histogram is", async (_what, labelNames, rows) => {
  const configuration = { name: "wait_seconds", help: "A wait.", labelNames, buckets: [0.001, 0.01, 1] };
  const [ours, theirs] = [new Registry(), new Registry()];
  const timings = new Timings(ours, configuration);
  const histogram = new Histogram({ ...configuration, registers: [theirs] });
  const recorders = rows.map((labels) => timings.row(labels));
  expect(await ours.metrics()).toBe(await theirs.metrics());

  for (const [at, labels] of rows.entries()) {
    for (const time of seconds.slice(at)) {
      recorders[at](time);
      histogram.observe(labels, time);
    }
  }
  expect(await ours.metrics()).toBe(await theirs.metrics());
  const asSent = async (registry) => JSON.parse(JSON.stringify(await registry.getMetricsAsJSON()));
  expect(await asSent(ours)).toMatchObject(
    (await asSent(theirs)).map(({ values, ...rest }) => ({
      ...rest,
      values: values.map(({ exemplar, ...one }) => one),
    })),
  );
});
