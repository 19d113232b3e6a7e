// Places inside a boot environment. The scripts in system/be know some of them too.

export const STATE_FOLDER = "/var/lib/gharial";

/** The losing side of each setting that could not be merged, under that file's own path. */
export const CONFLICTS = `${STATE_FOLDER}/conflicts`;

/** What an update wrote to the shared datasets, which get it when the update first boots. */
export const HELD_WRITES = `${STATE_FOLDER}/held`;

/** Which of an update's package scripts wrote to which service's data. */
export const JOURNAL = `${STATE_FOLDER}/journal.json`;

/** The files under `/usr` and `/boot` that package scripts were seen to make, each ended by a zero byte. */
export const GENERATED = `${STATE_FOLDER}/generated`;

/** For each update, the settings that it changed, as they were before and after. */
export const HISTORY = `${STATE_FOLDER}/history`;

/** What the running system serves. A trial must serve the same. */
export const SERVING = `${STATE_FOLDER}/serving.json`;

/** The units that had failed before the update. Any other failure ends the trial, if this file is there. */
export const KNOWN_FAILURES = `${STATE_FOLDER}/known-failures`;

export const SCRATCH = `${STATE_FOLDER}/scratch`;

export const LOG_FOLDER = "/var/log/gharial";

export const RUN_FOLDER = "/run/gharial";
