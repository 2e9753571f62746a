import { Counter, type Registry } from "prom-client";

/** Counts by the value of a last label, under fixed values of the others. */
export type Tally<Key extends string | number> = (key: Key, amount?: number) => void;

interface Count {
  count: number;
}

/**
 * A counter for hot paths. prom-client hashes the labels at every increment; here a caller looks its row up once, and
 * the rows are handed over when they are scraped.
 * @returns The row with these values for all labels but the last.
 */
export function tallies<Key extends string | number>(
  registry: Registry,
  configuration: { name: string; help: string; labelNames: readonly string[] },
): (...labels: string[]) => Tally<Key> {
  const rows = new Map<string, { labels: string[]; counts: Map<Key, Count> }>();
  new Counter({
    ...configuration,
    registers: [registry],
    collect() {
      this.reset();
      for (const { labels, counts } of rows.values()) {
        for (const [key, { count }] of counts) this.labels(...labels, String(key)).inc(count);
      }
    },
  });
  return (...labels) => {
    const name = JSON.stringify(labels);
    const row = rows.get(name) ?? { labels, counts: new Map<Key, Count>() };
    rows.set(name, row);
    const { counts } = row;
    return (key, amount = 1) => {
      const counted = counts.get(key);
      if (counted) counted.count += amount;
      else counts.set(key, { count: amount });
    };
  };
}

/** A counter whose total something else keeps. */
export function counterOf(registry: Registry, name: string, help: string, total: () => number): void {
  new Counter({
    name,
    help,
    registers: [registry],
    collect() {
      this.reset();
      this.inc(total());
    },
  });
}
