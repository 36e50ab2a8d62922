<?xml version="1.0"?>
<scenario name="a participating function that brings a private call (TS 24.379 6.3.2.2.3)">
  <send retrans="500"><![CDATA[
    INVITE {{.ID}} SIP/2.0
    {{template "via"}}
    From: <{{.Service}}>;tag=sipp
    To: <{{.ID}}>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    {{template "focus"}}
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;{{template "icsi"}};require;explicit
    Session-Expires: 1800
    Answer-Mode: {{.Mode}}
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    {{template "offer" .}}
    --next
    {{template "info"}}
    <session-type>private</session-type>
    {{template "request-uri" .ID}}
    <mcptt-calling-user-id type="Normal"><mcpttURI>{{.Other}}</mcpttURI></mcptt-calling-user-id>
    {{template "/info"}}
    --next--
  ]]></send>
  <recv response="100" optional="true"/>

  {{if eq .Mode "Manual"}}
  {{/* §6.2.3.2.1 */}}
  <recv response="180"><action>
      {{field "Require" "timer"}}
      {{template "has-tags"}}
  </action></recv>
  {{end}}

  {{if .Cancels}}
  {{template "cancel" .ID}}
  {{else}}
  {{/* §6.2.3.1.1 */}}
  <recv response="200" rrs="true"><action>
      {{field "Require" "timer"}}
      {{field "Session-Expires" "1800;refresher=uas"}}
      {{template "has-tags"}}
      {{template "read-sdp"}}
      {{body "m=audio [0-9]+ RTP/AVP 10[45][[:space:]]+[a-z]="}}
      {{template "remember" "To"}}
  </action></recv>
  <Reference variables="format,attributes"/>
  {{template "ack"}}
  {{template "leave" .}}
  {{end}}
</scenario>
