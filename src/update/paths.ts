// Places inside a boot environment. The scripts in system/be know some of them too.

export const STATE_FOLDER = "/var/lib/gharial";

/** The update's side of each file that the carry-over could not merge, under that file's own path. */
export const CONFLICTS = `${STATE_FOLDER}/conflicts`;

/** What an update wrote to the shared datasets, which get it when the update first boots. */
export const HELD_WRITES = `${STATE_FOLDER}/held`;

/** The units that had failed before the update. Any other failure ends the trial, if this file is there. */
export const KNOWN_FAILURES = `${STATE_FOLDER}/known-failures`;

export const LOG_FOLDER = "/var/log/gharial";
