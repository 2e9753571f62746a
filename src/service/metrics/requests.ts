import type { Registry } from "prom-client";
import type { Log } from "../log.ts";
import { tallies } from "./tally.ts";
import { Timings } from "./timings.ts";

/** @param arrived What `performance.now()` was when the request arrived. */
export type CountAnswer = (status: number, arrived?: number) => void;

/**
 * Gives the function that counts and times one route's answers.
 * @param route As the route table spells it, or a NATS subject: never text from a request.
 */
export type RequestCounter = (transport: "http" | "nats", route: string) => CountAnswer;

export function requestCounter(registry: Registry, log: Log): RequestCounter {
  const rowOf = tallies<number>(registry, {
    name: "proviso_requests_total",
    help: "Requests answered, by transport, route and status.",
    labelNames: ["transport", "route", "status"],
  });
  const duration = new Timings(registry, {
    name: "proviso_request_duration_seconds",
    help: "Time from a request's arrival to its answer, with the wait in the queue.",
    labelNames: ["transport", "route"],
    buckets: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10],
  });
  return (transport, route) => {
    const count = rowOf(transport, route);
    const time = duration.row({ transport, route });
    return (status, arrived) => {
      const seconds = arrived === undefined ? undefined : (performance.now() - arrived) / 1000;
      count(status);
      if (seconds !== undefined) time(seconds);
      log.debug?.("answered", { transport, route, status, seconds });
    };
  };
}
