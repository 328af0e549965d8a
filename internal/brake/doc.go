// Package brake is what the state store knows of the rules that are paused: by whom or by which limit, the changes
// that count towards a limit, and the jobs that are held meanwhile.
//
// # How they are kept
//
// One blob has every rule's pause. A process with work reads it every two seconds, and the executor asks that copy
// before each write. A brake's counts are one blob for each rule, in fifty slices of its window. A process saves
// together the claims that have gathered during its last save.
//
// A job that is held is stored as a blob, and then reads the pauses afresh. A resume ends the pause, and then lists
// those blobs. So one of the two always sees the other. A released job names the resume and the change that the
// operator was shown, and only that change passes uncounted.
package brake
