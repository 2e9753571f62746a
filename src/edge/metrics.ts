import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import { measureProcess } from "../service/metrics/process.ts";
import { tallies } from "../service/metrics/tally.ts";
import { Timings } from "../service/metrics/timings.ts";
import type { AllowedRequest, Answer } from "../verifier/adapters/gate.ts";

export interface EdgeMetrics {
  readonly registry: Registry;
  countCheck(outcome: AllowedRequest | Answer, seconds: number): void;
  countFetchFailure(): void;
  /** Shows the age of the revocation list, which is infinite while there is none. */
  watchListAge(age: () => number | undefined): void;
}

export function createMetrics(registry: Registry = new Registry()): EdgeMetrics {
  const registers = [registry];
  collectDefaultMetrics({ register: registry, prefix: "proviso_edge_" });
  measureProcess(registry);
  const checksWith = tallies<string>(registry, {
    name: "proviso_edge_checks_total",
    help: "Checks answered, by status and by the reason for a refusal.",
    labelNames: ["status", "reason"],
  });
  const countPassed = checksWith("200");
  countPassed("allowed", 0);
  const time = new Timings(registry, {
    name: "proviso_edge_check_duration_seconds",
    help: "Time from reading a check to its verdict.",
    buckets: [0.00005, 0.0001, 0.00025, 0.001, 0.005, 0.025, 0.1, 1, 5],
  }).row();
  const fetchFailures = new Counter({
    name: "proviso_edge_fetch_failures_total",
    help: "Failures to fetch keys, revocations or rules from the service.",
    registers,
  });

  return {
    registry,
    countCheck(outcome, seconds) {
      if (outcome.passed) countPassed("allowed");
      else checksWith(String(outcome.status))(outcome.reason);
      time(seconds);
    },
    countFetchFailure: () => fetchFailures.inc(),
    watchListAge(age) {
      new Gauge({
        name: "proviso_edge_revocations_age_seconds",
        help: "Time since the revocation list was last known to be the latest.",
        registers,
        collect() {
          this.set(age() ?? Infinity);
        },
      });
    },
  };
}
